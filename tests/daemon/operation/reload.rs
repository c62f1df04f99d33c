//! New settings, with calls up.

use rustix::process::Signal;

use super::rig::{PRICED, Site, refusal};
use super::telephone::Telephone;

fn table(price: &str) -> String {
    format!("[[charging.tariff]]\nprefix = \"900\"\nprice = \"{price} EUR once\"\n")
}

#[test]
fn sighup_gives_new_calls_new_tariffs_routes_and_peers() {
    let site = Site::new(&["--no-tariff"], &table("0.11"));
    let gateway = site.start();
    let newcomer = Telephone::new();
    let old = site.phone.call(gateway.sip, "9001");
    assert_eq!(newcomer.dial(gateway.sip, "9002").status(), 403);

    site.configure(&format!(
        "{}[[route]]\nprefix = \"900\"\nreplace = \"800\"\nto = [\"pstn\"]\n\
         [[route]]\nto = [\"ims\"]\n\
         [[sip.peer]]\nname = \"new\"\naddress = \"udp:{}\"",
        table("0.22"),
        newcomer.address()
    ));
    gateway.process.signal(Signal::HUP);
    site.logged("the settings have been reloaded");

    newcomer.call(gateway.sip, "9003");
    assert_eq!(site.call_costing("9003", "0.22")["peer"], "new");
    site.exchange_event("the new route's number", |it| it["called"] == "8003");
    assert_eq!(gateway.metric(r#"peer_up{peer="new"}"#), Some(1));
    site.phone.hang_up(&old);
    assert_eq!(site.record("9001")["total"], "0.11");
}

#[test]
fn a_removed_peer_ends_its_calls_but_places_no_more() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let old = site.phone.call(gateway.sip, "9001");
    let successor = Telephone::new();
    let [from, to] = [&site.phone, &successor].map(|it| format!("udp:{}", it.address()));
    site.edit(&from, &to);
    site.ctl("reload");
    assert_eq!(site.phone.dial(gateway.sip, "9002").status(), 403);
    successor.call(gateway.sip, "9003");
    site.phone.hang_up(&old);
    assert_eq!(site.record("9001")["released_by"], "caller");
}

#[test]
fn new_agreements_hold_for_new_calls() {
    let site = Site::new(PRICED, "");
    let gateway = site.start();
    let old = site.phone.call(gateway.sip, "9001");
    site.configure("[[charging.operator]]\nnetwork_id = \"0.2.262.2\"");
    assert_eq!(site.ctl("reload"), "the settings have been reloaded\n");
    site.phone.dial(gateway.sip, "9002");
    let refused = r#"tariffs_total{source="isup",outcome="refused",reason="no-agreement"}"#;
    gateway.expect_metric(refused, 1);
    site.phone.hang_up(&old);
    assert_eq!(site.record("9001")["total"], "0.35");
}

#[test]
fn bad_settings_leave_all_the_old_ones_in_force() {
    let site = Site::new(&["--no-tariff"], &table("0.11"));
    let gateway = site.start();
    let old = site.phone.call(gateway.sip, "9001");
    site.configure(&format!("{}[limits]\ncals = 1", table("0.22")));
    gateway.process.signal(Signal::HUP);
    let logged = site.logged("the old settings stay in force");
    assert!(
        logged["reason"]
            .as_str()
            .unwrap()
            .contains("did you mean `calls`?")
    );
    assert_eq!(gateway.metric("reload_failed"), Some(1));
    assert!(site.ctl("status").contains("the last reload failed"));

    for (mistake, reason) in [
        ("[limits\n", "line "),
        ("[[route]]\nto = [\"nowhere\"]", "nowhere"),
        ("[daemon]\nworkers = 3", "takes a restart"),
    ] {
        site.configure(&(table("0.22") + mistake));
        let said = refusal(&mut site.command("ctl reload"), 2);
        assert!(
            said.contains(reason) && said.contains("stay in force"),
            "{said}"
        );
    }
    site.phone.call(gateway.sip, "9002");
    site.call_costing("9002", "0.11");
    site.phone.hang_up(&old);

    site.configure(&table("0.22"));
    site.ctl("reload");
    assert_eq!(gateway.metric("reload_failed"), Some(0));
}
