//! New settings, with calls up.

use super::operator::{PRICED, refusal};
use crate::daemon::support::{Lab, Phone, Signal};

fn table(price: &str) -> String {
    format!("[[charging.tariff]]\nprefix = \"900\"\nprice = \"{price} EUR once\"\n")
}

#[test]
fn sighup_gives_new_calls_new_tariffs_routes_and_peers() {
    let mut lab = Lab::operated(&["--no-tariff"], &table("0.11"));
    let newcomer = Phone::udp();
    let old = lab.place("9001");
    let refused = newcomer.invite(lab.gateway.sip[0], "9002");
    assert_eq!(refused.outcome()[0].status(), Some(403));

    lab.configure(&format!(
        "{}[[route]]\nprefix = \"900\"\nreplace = \"800\"\nto = [\"pstn\"]\n\
         [[route]]\nto = [\"ims\"]\n\
         [[sip.peer]]\nname = \"new\"\naddress = \"{}\"",
        table("0.22"),
        newcomer.address()
    ));
    lab.gateway.process.signal(Signal::HUP);
    lab.logged("the settings have been reloaded");

    newcomer.call(lab.gateway.sip[0], "9003");
    assert_eq!(lab.call_costing("9003", "0.22")["peer"], "new");
    assert_eq!(lab.exchange.wait_events("setup", 2)[1]["called"], "8003");
    assert_eq!(lab.metric(r#"peer_up{peer="new"}"#), Some(1));
    old.hang_up();
    assert_eq!(lab.record("9001")["total"], "0.11");
}

#[test]
fn a_removed_peer_ends_its_calls_but_places_no_more() {
    let lab = Lab::operated(PRICED, "");
    let old = lab.place("9001");
    let successor = Phone::udp();
    lab.edit(&lab.phone.address(), &successor.address());
    lab.ctl("reload");
    assert_eq!(lab.dial("9002").status(), Some(403));
    successor.call(lab.gateway.sip[0], "9003");
    old.hang_up();
    assert_eq!(lab.record("9001")["released_by"], "caller");
}

#[test]
fn new_agreements_hold_for_new_calls() {
    let lab = Lab::operated(PRICED, "");
    let old = lab.place("9001");
    lab.configure("[[charging.operator]]\nnetwork_id = \"0.2.262.2\"");
    assert_eq!(lab.ctl("reload"), "the settings have been reloaded\n");
    lab.dial("9002");
    let refused = r#"tariffs_total{source="isup",outcome="refused",reason="no-agreement"}"#;
    lab.wait_metric(refused, 1);
    old.hang_up();
    assert_eq!(lab.record("9001")["total"], "0.35");
}

#[test]
fn bad_settings_leave_all_the_old_ones_in_force() {
    let mut lab = Lab::operated(&["--no-tariff"], &table("0.11"));
    let old = lab.place("9001");
    lab.configure(&format!("{}[limits]\ncals = 1", table("0.22")));
    lab.gateway.process.signal(Signal::HUP);
    let logged = lab.logged("the old settings stay in force");
    assert!(
        logged["reason"]
            .as_str()
            .unwrap()
            .contains("did you mean `calls`?")
    );
    assert_eq!(lab.metric("reload_failed"), Some(1));
    assert!(lab.ctl("status").contains("the last reload failed"));

    for (mistake, reason) in [
        ("[limits\n", "line "),
        ("[[route]]\nto = [\"nowhere\"]", "nowhere"),
        ("[daemon]\nworkers = 3", "takes a restart"),
    ] {
        lab.configure(&(table("0.22") + mistake));
        let said = refusal(&mut lab.command("ctl reload"), 2);
        assert!(
            said.contains(reason) && said.contains("stay in force"),
            "{said}"
        );
    }
    lab.place("9002");
    lab.call_costing("9002", "0.11");
    old.hang_up();

    lab.configure(&table("0.22"));
    lab.ctl("reload");
    assert_eq!(lab.metric("reload_failed"), Some(0));
}
