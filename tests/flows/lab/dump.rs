//! A scaffold: with `DUMP=DIR`, each test writes there all that the engine sends, journals and logs.

use std::cell::{Cell, RefCell};
use std::fmt::Write as _;
use std::hash::{DefaultHasher, Hasher};
use std::io::Write;
use std::sync::{Arc, Once};
use std::time::Duration;

use tariffgate_engine::records::{Durability, Entry, Journal, JournalError, MemoryJournal, Record};
use tracing_subscriber::layer::{Context, SubscriberExt};

struct Sink {
    file: std::io::BufWriter<std::fs::File>,
    /// The simulations are too long to keep, so only a digest of each 10,000 lines is.
    digest: Option<(DefaultHasher, u64)>,
}

impl Drop for Sink {
    fn drop(&mut self) {
        if let Some((digest, lines)) = &self.digest {
            writeln!(self.file, "{lines} {:x}", digest.finish()).unwrap();
        }
    }
}

thread_local! {
    pub static TIME: Cell<Duration> = const { Cell::new(Duration::ZERO) };
    static SINK: RefCell<Option<Sink>> = RefCell::new(open());
}

fn open() -> Option<Sink> {
    let name = std::thread::current().name()?.replace("::", ".");
    let path = format!("{}/{name}", std::env::var("DUMP").ok()?);
    Some(Sink {
        file: std::io::BufWriter::new(std::fs::File::create(path).unwrap()),
        digest: name.contains("simulation.").then(Default::default),
    })
}

pub fn dump(text: impl FnOnce() -> String) {
    SINK.with_borrow_mut(|sink| {
        let Some(sink) = sink else { return };
        let line = format!("{:?} {}", TIME.get(), text());
        let Some((digest, lines)) = &mut sink.digest else {
            return writeln!(sink.file, "{line}").unwrap();
        };
        digest.write(line.as_bytes());
        *lines += 1;
        if *lines % 10_000 == 0 {
            writeln!(sink.file, "{lines} {:x}", digest.finish()).unwrap();
        }
    });
}

struct Log;

impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for Log {
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        dump(|| {
            let mut line = format!("LOG {}", event.metadata().level());
            event.record(
                &mut |field: &tracing::field::Field, value: &dyn std::fmt::Debug| {
                    write!(line, " {field}={value:?}").unwrap();
                },
            );
            line
        });
    }
}

pub struct Dumped(Arc<MemoryJournal>);

impl Dumped {
    pub fn new(journal: Arc<MemoryJournal>) -> Arc<Self> {
        static START: Once = Once::new();
        if std::env::var("DUMP").is_ok() {
            let log = tracing_subscriber::Registry::default().with(Log);
            START.call_once(|| tracing::subscriber::set_global_default(log).unwrap());
        }
        Arc::new(Self(journal))
    }
}

impl Journal for Dumped {
    fn write(&self, entry: &Entry<'_>, durability: Durability) -> Result<(), JournalError> {
        dump(|| {
            format!(
                "JOURNAL {} {}",
                durability as u8,
                serde_json::to_string(entry).unwrap()
            )
        });
        self.0.write(entry, durability)
    }

    fn finish(&self, record: &Record, journaled: bool) {
        dump(|| {
            format!(
                "RECORD {journaled} {}",
                serde_json::to_string(record).unwrap()
            )
        });
        self.0.finish(record, journaled);
    }

    fn healthy(&self) -> bool {
        self.0.healthy()
    }
}

impl Drop for super::Bench {
    fn drop(&mut self) {
        dump(|| {
            let (mut registry, mut text) = (Default::default(), String::new());
            self.engine.metrics().register(&mut registry);
            prometheus_client::encoding::text::encode(&mut text, &registry).unwrap();
            let mut lines: Vec<_> = text.lines().filter(|it| it.contains("_total")).collect();
            lines.sort_unstable();
            format!("METRICS {}", lines.join(" "))
        });
    }
}
