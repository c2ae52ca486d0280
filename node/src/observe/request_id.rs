//! One id for a request, through every tier and on to the origin.

use http::{HeaderMap, HeaderValue, header::Entry};

use crate::caching::X_REQUEST_ID;

const LONGEST: usize = 128;

/// The request's `X-Request-Id`. One that is missing or unfit for a log is replaced.
pub(crate) fn identify(request: &mut HeaderMap) -> HeaderValue {
    match request.entry(&X_REQUEST_ID) {
        Entry::Vacant(entry) => entry.insert(random()).clone(),
        Entry::Occupied(mut entry) => {
            let id = if is_plain(entry.get().as_bytes()) { entry.get().clone() } else { random() };
            entry.insert(id.clone());
            id
        }
    }
}

fn is_plain(id: &[u8]) -> bool {
    (1..=LONGEST).contains(&id.len())
        && id.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:+/=@".contains(byte))
}

fn random() -> HeaderValue {
    let bits: u64 = rand::random();
    let digit = |at: usize| b"0123456789abcdef"[(bits >> (4 * at)) as usize & 15];
    HeaderValue::from_bytes(&std::array::from_fn::<_, 16, _>(digit)).expect("digits are ASCII")
}
