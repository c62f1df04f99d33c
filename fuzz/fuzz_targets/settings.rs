//! The settings file with its prices and tariff tables, and the simulator's scenarios.
#![no_main]

use std::time::Instant;

use tariffgate::daemon::Machine;
use tariffgate::simulator::{Exchange, Observe, Scenario};
use tariffgate_engine::config::Config;
use tariffgate_engine::settings::{Settings, TlsSettings};
use tariffgate_fuzz::START;

libfuzzer_sys::fuzz_target!(|text: &str| {
    // Checking TLS settings opens the files that they name.
    if Settings::parse(text).is_ok_and(|settings| settings.sip.tls != TlsSettings::default()) {
        return;
    }
    match Config::parse(text, None, &Machine) {
        Ok(config) => {
            let reloaded = Config::parse(text, Some(&config), &Machine);
            assert!(reloaded.is_ok(), "unchanged settings cannot be reloaded");
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }

    let now = Instant::now();
    if let Ok(scenario) = toml::from_str::<Scenario>(text)
        && scenario.link.validate().is_ok()
        && let Ok(mut exchange) = Exchange::new(&scenario, Observe::Calls, now, START)
    {
        exchange.handle_link(true, now);
        for _ in 0..4 {
            exchange.handle_timeout(exchange.poll_timeout().unwrap_or(now));
        }
    }
});
