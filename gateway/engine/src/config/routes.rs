//! Where a call goes, and under which numbers.

use std::cmp::Reverse;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Peer, Trunk};
use crate::settings::{InvalidSetting, RouteSettings, nearest};

/// The routes to one kind of neighbour, longest prefix first.
pub struct Routes<T>(Vec<Route<T>>);

pub struct Route<T> {
    settings: RouteSettings,
    to: Vec<Arc<T>>,
    turn: AtomicUsize,
}

impl<T> Routes<T> {
    /// The route of a call to `called` from the peer or trunk named `from`.
    pub fn find(&self, from: &str, called: &str) -> Option<&Route<T>> {
        self.0.iter().find(|Route { settings, .. }| {
            called.starts_with(&settings.prefix)
                && (settings.from.is_empty() || settings.from.iter().any(|name| name == from))
        })
    }

    fn add(&mut self, settings: &RouteSettings, to: Vec<Arc<T>>) {
        self.0.push(Route {
            settings: settings.clone(),
            to,
            turn: AtomicUsize::new(0),
        });
    }

    /// At equal length, a route for named callers comes before one for all.
    fn sorted(mut self) -> Self {
        (self.0).sort_by_key(|r| (Reverse(r.settings.prefix.len()), r.settings.from.is_empty()));
        self
    }
}

impl<T> Route<T> {
    /// The neighbours for one call to try. The first choice is last, to be popped.
    pub(crate) fn choices(&self) -> Vec<Arc<T>> {
        let mut choices = self.to.clone();
        if self.settings.share {
            let turn = self.turn.fetch_add(1, Ordering::Relaxed);
            choices.rotate_left(turn % self.to.len().max(1));
        }
        choices.reverse();
        choices
    }

    /// The called number as it goes on.
    pub fn called(&self, number: &str) -> String {
        rewrite(number, &self.settings.prefix, &self.settings.replace)
    }

    /// A calling or diverting number as it goes on.
    pub fn calling(&self, number: &str) -> String {
        let settings = &self.settings;
        rewrite(number, &settings.calling_prefix, &settings.calling_replace)
    }
}

fn rewrite(number: &str, prefix: &str, replacement: &Option<String>) -> String {
    match (replacement, number.strip_prefix(prefix)) {
        (Some(replacement), Some(rest)) => format!("{replacement}{}", rest.trim_start_matches('+')),
        _ => number.to_owned(),
    }
}

pub(super) fn build(
    routes: &[RouteSettings],
    trunks: &[Arc<Trunk>],
    peers: &[Arc<Peer>],
) -> Result<(Routes<Trunk>, Routes<Peer>), InvalidSetting> {
    let (mut to_trunks, mut to_peers) = (Routes(Vec::new()), Routes(Vec::new()));
    let trunk = |name: &String| trunks.iter().find(|t| *t.name == **name).cloned();
    let peer = |name: &String| peers.iter().find(|p| *p.name == **name).cloned();
    let names = || (trunks.iter().map(|t| &*t.name)).chain(peers.iter().map(|p| &*p.name));
    for (index, route) in routes.iter().enumerate() {
        let invalid =
            |key, text: &str| Err(InvalidSetting::new(format!("route[{index}].{key}"), text));
        if let Err((key, text)) = check_numbers(route) {
            return invalid(key, &text);
        }
        for (key, list) in [("from", &route.from), ("to", &route.to)] {
            if let Some(name) = list.iter().find(|name| names().all(|it| it != *name)) {
                let hint = nearest(name, names()).map(|near| format!("; did you mean {near:?}?"));
                let text = format!("no peer or trunk is named {name:?}");
                return invalid(key, &(text + &hint.unwrap_or_default()));
            }
        }
        let leads_to_trunks = |it: &RouteSettings| it.to.iter().any(|name| trunk(name).is_some());
        let hides_it = |earlier: &RouteSettings| {
            (&earlier.prefix, &earlier.from) == (&route.prefix, &route.from)
                && leads_to_trunks(earlier) == leads_to_trunks(route)
        };
        if let Some(earlier) = routes.iter().take(index).position(hides_it) {
            let text =
                format!("route[{earlier}] takes all these calls; list the choices in its `to`");
            return invalid("prefix", &text);
        }
        let all_trunks: Option<Vec<_>> = route.to.iter().map(trunk).collect();
        let all_peers: Option<Vec<_>> = route.to.iter().map(peer).collect();
        let crosses = match (all_trunks, all_peers) {
            (Some(to), None) => {
                to_trunks.add(route, to);
                route.from.iter().all(|name| peer(name).is_some())
            }
            (None, Some(to)) => {
                to_peers.add(route, to);
                route.from.iter().all(|name| trunk(name).is_some())
            }
            _ => return invalid("to", "list one or more trunks, or one or more peers"),
        };
        if !crosses {
            let text = "calls go from peers to trunks, and from trunks to peers";
            return invalid("from", text);
        }
    }
    // A direction with a single destination needs no route.
    if routes.is_empty() && (trunks.len() > 1 || peers.len() > 1) {
        let text = "with several trunks or peers, add [[route]] tables that say where calls go";
        return Err(InvalidSetting::new("route", text));
    }
    if to_trunks.0.is_empty() && trunks.len() == 1 {
        to_trunks.add(&RouteSettings::default(), trunks.to_vec());
    }
    if to_peers.0.is_empty() && peers.len() == 1 {
        to_peers.add(&RouteSettings::default(), peers.to_vec());
    }
    Ok((to_trunks.sorted(), to_peers.sorted()))
}

fn check_numbers(route: &RouteSettings) -> Result<(), (&'static str, String)> {
    let numbers = [
        ("prefix", Some(&route.prefix)),
        ("replace", route.replace.as_ref()),
        ("calling_prefix", Some(&route.calling_prefix)),
        ("calling_replace", route.calling_replace.as_ref()),
    ];
    for (key, number) in numbers {
        let Some(number) = number else { continue };
        let digits = number.strip_prefix('+').unwrap_or(number);
        if !digits.chars().all(|c| "0123456789*#ADEF".contains(c)) {
            let allowed = "an optional +, then digits, *, #, A, D, E or F";
            return Err((key, format!("{number:?} begins no number; write {allowed}")));
        }
    }
    Ok(())
}
