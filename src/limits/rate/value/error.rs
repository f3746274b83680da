//! Why numbers or a text make no rate.

use core::fmt;

/// Why [`Rate::try_new`](crate::Rate::try_new) or parsing gave no rate. The message names the cause.
///
/// ```
/// use aqs::Rate;
///
/// let error = "0/s".parse::<Rate>().unwrap_err();
/// assert_eq!(error.to_string(), "a rate needs at least one token, not zero");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InvalidRateError(pub(super) Fault);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Fault {
    ZeroTokens,
    ZeroPeriod,
    ZeroBurst,
    TooManyTokens,
    PeriodTooLong,
    BurstTooLarge,
    FractionalBurst,
    TooPrecise,
    Negative,
    AmbiguousNumber,
    AmbiguousUnit,
    UnevenUnit,
    UnknownUnit,
    NoPeriod,
    SeveralRates,
    Malformed,
}

impl Fault {
    pub(super) const fn message(self) -> &'static str {
        match self {
            Self::ZeroTokens => "a rate needs at least one token, not zero",
            Self::ZeroPeriod => "a rate needs a period longer than zero",
            Self::ZeroBurst => "a burst needs at least one token, not zero",
            Self::TooManyTokens => "a rate has at most 4294967295 tokens in its period",
            Self::PeriodTooLong => "a rate's period is at most 2^64 - 1 ns (584 years)",
            Self::BurstTooLarge => "a burst is at most 4294967295 tokens",
            Self::FractionalBurst => "a burst must be a whole number of tokens",
            Self::TooPrecise => "the rate has too many decimal places to be kept exactly",
            Self::Negative => "a rate cannot have a negative number",
            Self::AmbiguousNumber => {
                "a number in the rate is ambiguous: write thousands as `1000`, and fractions as `1.5`"
            }
            Self::AmbiguousUnit => "the unit `M` is ambiguous: write `min`, or `30d` for a month",
            Self::UnevenUnit => "months and years vary in length: write days, as in `1000/30d`",
            Self::UnknownUnit => "a rate's unit must be one of ns, us, ms, s, min, h, d and w",
            Self::NoPeriod => "a rate needs a period, as in `100/s`",
            Self::SeveralRates => "this is a list of rates: give each rate as a limit of its own",
            Self::Malformed => "a rate must look like `100/s`, `1/250ms` or `1000/h burst 50`",
        }
    }
}

impl From<Fault> for InvalidRateError {
    fn from(fault: Fault) -> Self {
        Self(fault)
    }
}

impl fmt::Display for InvalidRateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.message())
    }
}

impl core::error::Error for InvalidRateError {}
