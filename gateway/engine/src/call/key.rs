//! Naming a call, and finding the shard that it lives in.

/// The calls are kept in this many shards, each under its own lock.
pub const SHARDS: usize = 16;

/// A call's name within one run. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallKey(u64);

impl CallKey {
    /// The key of a shard's `serial`th call.
    pub fn new(shard: usize, serial: u64) -> Self {
        Self(serial * SHARDS as u64 + shard as u64)
    }

    /// The key that [`Self::number`] gave this number for.
    pub fn from_number(number: u64) -> Self {
        Self(number)
    }

    /// The key as a number, which is also the end of the call's record id.
    pub fn number(self) -> u64 {
        self.0
    }

    /// The call's shard.
    pub fn shard(self) -> usize {
        (self.0 % SHARDS as u64) as usize
    }

    /// A Call-ID whose last letter is chosen so that [`shard_of`] gives this call's shard.
    pub(super) fn call_id(self, random: u128) -> String {
        let mut call_id = format!("{random:032x}");
        let mut letters = (b'a'..).take(SHARDS);
        let stem = mix(call_id.as_bytes());
        let last = letters.find(|last| (stem + usize::from(*last)) % SHARDS == self.shard());
        call_id.extend(last.map(char::from));
        call_id
    }
}

/// The shard of the call that has this Call-ID. No table is shared to find it.
pub fn shard_of(call_id: &str) -> usize {
    let Some((last, stem)) = call_id.as_bytes().split_last() else {
        return 0;
    };
    (mix(stem) + usize::from(*last)) % SHARDS
}

/// The top bits of FNV-1a.
fn mix(octets: &[u8]) -> usize {
    let step = |hash: u32, octet: &u8| (hash ^ u32::from(*octet)).wrapping_mul(0x0100_0193);
    (octets.iter().fold(0x811C_9DC5, step) >> 16) as usize
}
