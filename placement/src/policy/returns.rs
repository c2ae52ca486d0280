//! Learns how soon objects are asked for again, given their counts and how long they have been silent.
//!
//! On a steady site only the count matters. On a bursty one, an object that was just asked for is
//! the likeliest to come back, and in a scan one that was asked for once hardly ever does.

/// Objects fall into classes by their aged request counts, with these boundaries.
const CLASS_LIMITS: [f64; 3] = [1.2, 3.5, 12.0];
const CLASSES: usize = CLASS_LIMITS.len() + 1;
/// A *silence* is the gap between two requests for an object, counted in requests to the node.
/// Silences are grouped into spans by length: the first has this length, and each doubles the last.
const FIRST_SPAN: u32 = 8;
const SPANS: usize = 30;
/// A span is taken to be like the one before until it has seen about this many returns.
const PRIOR_RETURNS: f64 = 16.0;
const REQUESTS_PER_LESSON: u32 = 256;

/// When an object was last asked for, and its class as of then.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct LastAsked {
    at: u32,
    class: u8,
}

/// A histogram of one class's silences, each weighted by its object's request count.
#[derive(Clone, Default)]
struct Silences {
    begun: f64,
    ended: [f64; SPANS],
    returns: [f64; SPANS],
}

#[derive(Default)]
pub(super) struct Returns {
    /// The node's requests; it wraps round.
    clock: u32,
    classes: [Silences; CLASSES],
    /// How many requests the histograms cover. It decays as they do.
    window: f64,
    /// By class and span, the logarithm of how much likelier a return is than the count says.
    lift: [[f32; SPANS]; CLASSES],
    /// `clock`, and the age in half-lives, when `lift` was last computed.
    taught: (u32, f64),
}

impl Returns {
    /// For an object that has not been asked for.
    pub(super) fn never(&self) -> LastAsked {
        LastAsked { at: self.clock, class: 0 }
    }

    /// Notes `count` requests for an object that had `earlier` ones. Several at once are taken to
    /// have come evenly since the `last`.
    pub(super) fn note(&mut self, last: LastAsked, earlier: f64, count: u32) -> LastAsked {
        self.clock = self.clock.wrapping_add(count);
        let requests = f64::from(count);
        self.window += requests;
        if earlier > 0.0 {
            let span = span(self.silence(last) / count);
            let class = &mut self.classes[usize::from(last.class)];
            class.begun += earlier * (requests - 1.0);
            class.ended[span] += earlier * requests;
            class.returns[span] += requests;
        }
        let class = CLASS_LIMITS.partition_point(|&limit| limit <= earlier + requests);
        self.classes[class].begun += earlier + requests;
        LastAsked { at: self.clock, class: class as u8 }
    }

    fn silence(&self, last: LastAsked) -> u32 {
        self.clock.wrapping_sub(last.at)
    }

    /// How much likelier the object is to be asked for now than its count alone says, as a
    /// logarithm to base 2.
    #[inline]
    pub(super) fn lift(&self, last: LastAsked) -> f64 {
        self.lift[usize::from(last.class)][span(self.silence(last))].into()
    }

    /// Ages the silences to `half_lives` and learns from them, if enough requests have come.
    pub(super) fn learn(&mut self, half_lives: f64) {
        if self.clock.wrapping_sub(self.taught.0) < REQUESTS_PER_LESSON {
            return;
        }
        let kept = (self.taught.1 - half_lives).exp2();
        self.taught = (self.clock, half_lives);
        for (class, lift) in self.classes.iter_mut().zip(&mut self.lift) {
            *lift = class.lift(self.window);
            let all = class.ended.iter_mut().chain(&mut class.returns).chain([&mut class.begun]);
            all.for_each(|sum| *sum = if *sum < 1e-9 { 0.0 } else { *sum * kept });
        }
        self.window *= kept;
    }
}

impl Silences {
    fn lift(&self, window: f64) -> [f32; SPANS] {
        // For each span: the returns that counts alone foretell, and what came over that.
        let (mut lasting, mut factor) = (self.begun, 1.0);
        let spans: [(f64, f64); SPANS] = std::array::from_fn(|at| {
            let length = f64::from(FIRST_SPAN) * f64::from(1 << at);
            // The latest silences have not had the time to grow this long.
            let old_enough = (1.0 - 1.5 * length / window).max(0.0);
            let open = (lasting - self.ended[at] / 2.0).max(0.0);
            let foretold = open * old_enough * length / window;
            lasting -= self.ended[at];
            if old_enough > 0.1 {
                factor = (self.returns[at] + PRIOR_RETURNS) / (foretold + PRIOR_RETURNS / factor);
            }
            (foretold + 1e-6, factor)
        });
        // A copy is worth keeping through a lull if returns follow it, as they do above another
        // cache. So each span has the best mean over any stretch that begins with it.
        std::array::from_fn(|from| {
            let (mut foretold, mut came, mut best) = (0.0, 0.0, 0.0f64);
            for (weight, factor) in &spans[from..] {
                (foretold, came) = (foretold + weight, came + weight * factor);
                best = best.max(came / foretold);
            }
            best.log2() as f32
        })
    }
}

#[inline]
fn span(silence: u32) -> usize {
    (silence / FIRST_SPAN + 1).ilog2() as usize
}
