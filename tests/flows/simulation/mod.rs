//! Seeded calls on a bad network. `books` audits the price of each call, and `crowd` plays many at
//! once.

mod books;
mod crowd;

/// The number in an environment variable.
fn variable(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}
