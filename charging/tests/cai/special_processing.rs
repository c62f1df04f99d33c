//! Clauses 4.1, 4.3 and 4.4.

use tariffgate_charging::cai::{CallKind, Handset, Receipt, Sim};

use crate::phone::{FIRST, PIN2, Phone, SECOND, cai, dec, seconds};

#[test]
fn initial_time_and_data_charges_add_up() {
    let mut phone = Phone::calling("e1=6 e2=14 e3=1.5 e4=25 e5=2 e6=16 e7=60");
    phone.shows(0.0, "37.5");
    phone.segments(12.5, 40);
    // 1.5 * (25 + 6 * 3 + 2 * 2), for intervals that end at 60, 74 and 88 s.
    phone.shows(90.0, "70.5");
}

#[test]
fn elements_missing_from_the_first_message_are_zero() {
    Phone::calling("e1=6 e2=14 e4=25").shows(100.0, "0");
    Phone::calling("e2=14 e3=1").shows(100.0, "0");
}

#[test]
fn a_without_e7_the_first_interval_is_e2() {
    Phone::calling("e1=1 e2=10 e3=1").steps(10.0, "0", "1");
    Phone::calling("e1=1 e2=10 e3=1 e7=0").steps(10.0, "0", "1");
    Phone::calling("e1=1 e2=10 e3=1 e7=25").steps(25.0, "0", "1");
}

#[test]
fn b_a_zero_interval_turns_its_charge_off() {
    let mut phone = Phone::calling("e1=1 e2=0 e3=1 e5=1 e6=0");
    phone.segments(1.0, 10_000);
    phone.shows(10_000.0, "0");

    let mut once = Phone::calling("e1=1 e2=0 e3=1 e7=5");
    once.steps(5.0, "0", "1");
    once.shows(10_000.0, "1");
}

#[test]
fn c_each_e4_is_added_once() {
    let mut phone = Phone::calling("e1=1 e2=60 e3=2 e4=1.5");
    phone.receive(10.0, "e4=4");
    phone.shows(10.0, "11");
    phone.receive(20.0, "e1=3");
    phone.shows(20.0, "11");
    phone.receive(30.0, "e3=3 e4=1");
    phone.shows(30.0, "14");
}

#[test]
fn d_a_full_interval_is_charged_and_timing_starts_again() {
    let mut phone = Phone::calling("e1=0.3 e2=2.5 e3=0.07 e7=4");
    phone.steps(4.0, "0", "0.021");
    phone.steps(6.5, "0.021", "0.042");
    phone.steps(2504.0, "21", "21.021");
}

#[test]
fn e_new_time_elements_wait_for_the_interval_to_end() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    phone.receive(3.0, "e1=5 e2=2 e7=7");
    phone.steps(10.0, "0", "1");
    phone.steps(17.0, "1", "6");
    phone.steps(19.0, "6", "11");
    phone.steps(21.0, "11", "16");
}

#[test]
fn e_held_time_elements_are_superseded_one_by_one() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    phone.receive(3.0, "e1=5 e2=2 e7=7");
    phone.receive(4.0, "e1=8 e7=0");
    phone.steps(10.0, "0", "1");
    phone.steps(12.0, "1", "9");
}

#[test]
fn e_an_idle_timer_takes_new_elements_at_once() {
    let mut phone = Phone::calling("e1=1 e3=1 e7=5");
    phone.receive(8.0, "e1=2 e2=3");
    phone.steps(11.0, "1", "3");
}

#[test]
fn e_a_message_at_the_end_of_an_interval_waits_for_the_next() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    phone.receive(10.0, "e1=5");
    phone.steps(20.0, "1", "2");
    phone.steps(30.0, "2", "7");
}

#[test]
fn f_a_full_data_interval_is_charged_and_counting_starts_again() {
    let mut phone = Phone::calling("e3=2 e5=0.5 e6=10");
    phone.segments(1.0, 9);
    phone.shows(1.0, "0");
    phone.segments(2.0, 1);
    phone.shows(2.0, "1");
    phone.segments(3.0, 35);
    phone.shows(3.0, "4");
    phone.segments(4.0, 5);
    phone.shows(4.0, "5");
}

#[test]
fn g_new_data_elements_wait_for_the_interval_to_end() {
    let mut phone = Phone::calling("e3=1 e5=1 e6=10");
    phone.segments(1.0, 4);
    phone.receive(2.0, "e5=50 e6=2");
    phone.receive(3.0, "e5=7");
    phone.segments(4.0, 5);
    phone.shows(4.0, "0");
    phone.segments(5.0, 6);
    phone.shows(5.0, "15");
}

#[test]
fn g_an_idle_counter_takes_new_elements_at_once() {
    let mut phone = Phone::calling("e3=1 e5=1");
    phone.segments(1.0, 100);
    phone.receive(2.0, "e5=3 e6=4");
    phone.segments(3.0, 7);
    phone.shows(3.0, "3");
}

#[test]
fn h_the_acm_is_written_at_most_every_five_seconds() {
    let mut phone = Phone::calling("e1=1 e2=1 e3=1 e4=1");
    let readings = [0.0, 4.999, 5.0, 9.999, 10.0].map(|at| phone.acm(at));
    assert_eq!(readings, [1, 1, 6, 6, 11]);
    phone.release(12.0, FIRST);
    assert_eq!(phone.acm(12.0), 13);
}

#[test]
fn h_the_acm_follows_a_slow_ccm_at_once() {
    let mut phone = Phone::calling("e1=1 e2=7 e3=1");
    let readings = [6.999, 7.0, 13.999, 14.0].map(|at| phone.acm(at));
    assert_eq!(readings, [0, 1, 1, 2]);
}

#[test]
fn h_the_acm_grows_by_the_difference_of_rounded_up_readings() {
    let mut phone = Phone::calling("e1=0.4 e2=10 e3=1");
    let readings = [10.0, 20.0, 30.0, 40.0, 50.0, 60.0].map(|at| phone.acm(at));
    assert_eq!(readings, [1, 1, 2, 2, 2, 3]);
}

#[test]
fn i_zero_is_a_value_like_any_other() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    phone.receive(5.0, "e1=0");
    phone.shows(95.0, "1");
    // The timer ran on while it cost nothing, so this waits until 100 s.
    phone.receive(95.0, "e1=2");
    phone.steps(110.0, "1", "3");
    phone.receive(111.0, "e3=0");
    phone.shows(500.0, "3");
}

#[test]
fn j_zero_elements_make_a_free_call() {
    let mut phone = Phone::calling("e1=0 e2=0 e3=0 e4=0 e5=0 e6=0 e7=0");
    phone.segments(1.0, 500);
    phone.release(3600.0, FIRST);
    phone.shows(3600.0, "0");
    assert_eq!(phone.acm(3600.0), 0);
}

#[test]
fn k_only_a_handset_with_the_service_confirms() {
    for (mut handset, receipt, ccm) in [
        (Handset::new(Sim::new(PIN2)), Receipt::Confirmed, "3"),
        (
            Handset::without_advice(Sim::new(PIN2)),
            Receipt::Ignored,
            "0",
        ),
    ] {
        let now = seconds(0.0);
        handset.handle_call(FIRST, CallKind::Outgoing, now).unwrap();
        assert_eq!(
            handset.handle_cai(FIRST, &cai("e3=1 e4=3"), now),
            Ok(receipt)
        );
        assert_eq!(handset.ccm(), dec(ccm));
    }
}

#[test]
fn l_calls_are_timed_apart_and_summed() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    phone.begin(15.0, SECOND, CallKind::Incoming, "e1=1 e2=4 e3=0.1 e4=5");
    phone.steps(19.0, "1.5", "1.6");
    phone.steps(20.0, "1.6", "2.6");
    phone.release(21.0, FIRST);
    phone.shows(31.0, "2.9");
}

#[test]
fn m_time_without_a_radio_link_is_not_charged() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    phone.0.handle_link_failure(seconds(6.0)).unwrap();
    assert_eq!(phone.0.poll_timeout(), None);
    phone.0.handle_reestablishment(seconds(26.0)).unwrap();
    assert_eq!(phone.0.poll_timeout(), Some(seconds(30.0)));
    phone.steps(30.0, "0", "1");

    phone.0.handle_link_failure(seconds(39.0)).unwrap();
    phone.release(60.0, FIRST);
    phone.shows(60.0, "1");
}

#[test]
fn a_service_change_restarts_the_timer_with_the_new_elements() {
    let mut phone = Phone::calling("e1=1 e2=10 e3=1");
    let video = cai("e1=4 e2=6 e4=2");
    (phone.0.handle_service_change(FIRST, &video, seconds(19.0))).unwrap();
    phone.shows(19.0, "3");
    phone.steps(25.0, "3", "7");
}
