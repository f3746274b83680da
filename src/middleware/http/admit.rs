//! Taking a request through its limits, so that it passes them all or spends from none.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::future::poll_fn;
use core::hash::{BuildHasher, Hasher};
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::time::Duration;

use http::Response;
use http::request::Parts;
use smallvec::SmallVec;

use super::deadline::Deadline;
use super::key::HttpKey;
use super::limits::{Comeback, Fate, Obstacle, Permits, Rank, Span, Step, Terms};
use super::refusal::{HttpRefusal, QuotaReport, grpc};
use super::settings::{Refused, Settings};
use crate::Event;
use crate::meter::{InUse, Outcome, Tally, Timed};
use crate::time::Sleep;

/// A limit that closes wakes only its own queue, so a wait for the inner service has to look.
const LOOK_FOR_CLOSE: Duration = Duration::from_millis(100);

/// One request's way through the limits. Dropping it gives back all that has not been kept.
pub(super) struct Admission {
    /// In order of rank.
    entries: SmallVec<[Entry; 2]>,
    /// `None` for a request that passes every limit.
    terms: Option<Terms>,
    /// A refusal that is put off until the request has passed its entries.
    deferred: Option<Refused>,
    /// That of the present wait.
    tally: Tally,
}

/// A step, and what is known of its limit.
struct Entry {
    limit: usize,
    rank: Rank,
    cost: u32,
    /// Counts the permit of a request that may go on to wait for something else.
    in_use: Option<InUse>,
    step: Box<dyn Step>,
}

/// Where a request that has not been refused stands.
#[derive(PartialEq, Eq)]
pub(super) enum Progress {
    Through,
    MustWait,
}

impl Entry {
    fn refuses(&self, refusal: HttpRefusal) -> Refused {
        Refused { refusal, limit: Some(self.limit) }
    }

    /// Tokens that are due in less than `token_wait` are waited for.
    #[inline]
    fn judge(
        &self,
        answer: Result<(), Obstacle>,
        token_wait: Duration,
    ) -> Result<Progress, Refused> {
        match answer {
            Ok(()) => Ok(Progress::Through),
            Err(Obstacle::Turn) => Ok(Progress::MustWait),
            Err(Obstacle::Refused(refusal)) => match refusal.retry_after() {
                Some(due) if due < token_wait => Ok(Progress::MustWait),
                _ => Err(self.refuses(refusal)),
            },
        }
    }

    fn foreseen_refusal(&self) -> Option<HttpRefusal> {
        match self.step.look() {
            Err(Obstacle::Refused(refusal)) => Some(refusal),
            _ => None,
        }
    }

    fn is_spent_key(&self) -> bool {
        matches!(self.foreseen_refusal(), Some(HttpRefusal::KeyRateLimited { .. }))
    }

    fn has_too_small_a_burst(&self) -> bool {
        self.foreseen_refusal() == Some(HttpRefusal::TooCostly)
    }

    fn quota(&self, settings: &Settings) -> Option<QuotaReport> {
        let quota = self.step.quota()?;
        let name = Arc::clone(&settings.limits[self.limit].name);
        Some(QuotaReport { name, quota, cost: self.cost })
    }

    /// Tells this limit and key from all others.
    fn key_hash(&self, settings: &Settings) -> u64 {
        let mut hasher = settings.shared.hasher.build_hasher();
        hasher.write_usize(self.limit);
        self.step.hash_key(&mut hasher);
        hasher.finish()
    }
}

impl Admission {
    /// Calls the key functions, and takes nothing yet.
    #[inline]
    pub(super) fn new(settings: &Settings, request: &Parts) -> Self {
        let terms = settings.terms(request);
        let mut this =
            Self { entries: SmallVec::new(), terms, deferred: None, tally: Tally::uncounted() };
        let Some(terms) = terms else { return this };
        for (index, limit) in settings.limits.iter().enumerate() {
            if limit.is_dry_run {
                continue;
            }
            let terms = limit.terms(request, terms);
            match (limit.step_for)(request, terms) {
                HttpKey::Is(step) => {
                    let rank = match limit.rank {
                        Rank::RemoteAnswer if !settings.token_wait.is_zero() => Rank::RemoteWait,
                        rank => rank,
                    };
                    this.add(Entry { limit: index, rank, cost: terms.cost, in_use: None, step });
                }
                HttpKey::Exempt => {}
                HttpKey::Unauthorized => {
                    let refused =
                        Refused { refusal: HttpRefusal::Unauthorized, limit: Some(index) };
                    this.deferred.get_or_insert(refused);
                }
            }
        }
        // A request with a bad key meets the rates of its other keys as any request does. Otherwise
        // a client that is out of tokens could tell a good key from a bad one.
        if this.deferred.is_some() {
            this.entries.retain(|entry| entry.rank.is_rate_of_key());
        }
        this
    }

    /// Puts `entry` after all entries of its own rank or an earlier one.
    #[inline]
    fn add(&mut self, entry: Entry) {
        match self.entries.iter().position(|other| other.rank > entry.rank) {
            Some(place) => self.entries.insert(place, entry),
            None => self.entries.push(entry),
        }
    }

    const fn is_bypassed(&self) -> bool {
        self.terms.is_none()
    }

    /// Passes every limit without waiting, or else holds nothing.
    ///
    /// After `Through`, the caller must keep or give back before it waits for anything.
    #[inline]
    pub(super) fn try_pass(&mut self, settings: &Settings) -> Result<Progress, Refused> {
        if settings.shared.closed.is_set() && !self.is_bypassed() {
            return Err(HttpRefusal::Closed.into());
        }
        loop {
            match self.try_each(settings.token_wait) {
                Ok(Progress::Through) => {
                    return self.enforce_deferred().map(|()| Progress::Through);
                }
                Ok(Progress::MustWait) => {
                    self.give_back();
                    return Ok(Progress::MustWait);
                }
                Err(refused) => self.reconsider(refused)?,
            }
        }
    }

    #[inline]
    fn try_each(&mut self, token_wait: Duration) -> Result<Progress, Refused> {
        if self.look_ahead(token_wait)? == Progress::MustWait {
            return Ok(Progress::MustWait);
        }
        for entry in &mut self.entries {
            let answer = entry.step.try_take(Span::Brief);
            if entry.judge(answer, token_wait)? == Progress::MustWait {
                return Ok(Progress::MustWait);
            }
        }
        Ok(Progress::Through)
    }

    /// Before anything is taken, sees whether a later limit would refuse. This keeps invented keys
    /// out of a keyed limiter while the overall limit has no token for them.
    #[inline]
    fn look_ahead(&self, token_wait: Duration) -> Result<Progress, Refused> {
        let mut progress = Progress::Through;
        for entry in self.entries.iter().skip(1) {
            if entry.judge(entry.step.look(), token_wait)? == Progress::MustWait {
                progress = Progress::MustWait;
            }
        }
        Ok(progress)
    }

    /// Waits for every limit and then for `poll_ready`, all within `timeout`.
    pub(super) async fn pass<T>(
        &mut self,
        settings: &Settings,
        timeout: Duration,
        poll_ready: impl FnMut(&mut Context<'_>) -> Poll<T>,
    ) -> Result<T, Refused> {
        let never_closed = Event::new();
        let closed = if self.is_bypassed() { &never_closed } else { &settings.shared.closed };
        let mut deadline = Deadline::new(closed, timeout);
        while let Err(refused) = self.wait_for_each(settings, &mut deadline).await {
            self.reconsider(refused)?;
        }
        self.enforce_deferred()?;
        self.tally = settings.alias.tally();
        let wait = deadline.bound(Self::unless_closed(&mut self.entries, poll_ready));
        Ok(Timed { wait, tally: &mut self.tally }.await?)
    }

    async fn wait_for_each(
        &mut self,
        settings: &Settings,
        deadline: &mut Deadline<'_>,
    ) -> Result<(), Refused> {
        self.look_ahead(settings.token_wait.min(deadline.time_left()))?;
        for place in 0..self.entries.len() {
            let token_wait = settings.token_wait.min(deadline.time_left());
            let entry = &mut self.entries[place];
            let limit = &settings.limits[entry.limit];
            let answer = entry.step.try_take(Span::Lasting);
            if entry.judge(answer, token_wait)? == Progress::Through {
                entry.in_use = limit.in_use();
                continue;
            }
            self.tally = limit.alias.tally();
            let wait = deadline.bound(entry.step.wait(token_wait));
            let answer = Timed { wait, tally: &mut self.tally }.await;
            answer.map_err(|refusal| entry.refuses(refusal))?;
            entry.in_use = limit.in_use();
            // A token that was waited for cannot go back. If the key's token could, a key that is
            // refused further on would drain the shared limit for free.
            if entry.rank == Rank::SharedTokens {
                let of_keys = self.entries.iter_mut().filter(|it| it.rank == Rank::KeyTokens);
                of_keys.for_each(|entry| entry.step.keep(&mut Permits::default()));
            }
        }
        Ok(())
    }

    async fn unless_closed<T>(
        entries: &mut [Entry],
        mut poll_ready: impl FnMut(&mut Context<'_>) -> Poll<T>,
    ) -> Result<T, HttpRefusal> {
        let mut nap = Sleep::after(LOOK_FOR_CLOSE);
        poll_fn(move |cx| {
            while !entries.iter().any(|it| it.foreseen_refusal() == Some(HttpRefusal::Closed)) {
                if let Poll::Ready(readiness) = poll_ready(cx) {
                    return Poll::Ready(Ok(readiness));
                }
                ready!(Pin::new(&mut nap).poll(cx));
                nap = Sleep::after(LOOK_FOR_CLOSE);
            }
            Poll::Ready(Err(HttpRefusal::Closed))
        })
        .await
    }

    /// Gives back, and settles which refusal the client hears. `Ok` means that the request must
    /// first pass the entries that are left.
    #[cold]
    fn reconsider(&mut self, refused: Refused) -> Result<(), Refused> {
        self.give_back();
        if refused.refusal != HttpRefusal::TooCostly && refused.refusal.retry_after().is_none() {
            return Err(refused);
        }
        let Some(small) = self.entries.iter().find(|entry| entry.has_too_small_a_burst()) else {
            return Err(self.due_last(refused));
        };
        // A request with a bad key meets only the rates of its other keys. If a good key were told
        // at once that it costs too much, a client with no tokens could test keys for free.
        self.deferred = Some(small.refuses(HttpRefusal::TooCostly));
        self.entries.retain(|entry| entry.is_spent_key());
        Ok(())
    }

    /// A client that comes back when it is told to must find tokens in every limit.
    fn due_last(&self, first: Refused) -> Refused {
        let mut last = first;
        for entry in self.entries.iter().filter(|entry| Some(entry.limit) != first.limit) {
            let Some(other) = entry.foreseen_refusal() else { continue };
            if last.refusal.retry_after().is_some_and(|due| other.retry_after() > Some(due)) {
                last = entry.refuses(other);
            }
        }
        last
    }

    /// Gives the refusal that was put off, if any. A bad key pays for its guess.
    #[inline]
    fn enforce_deferred(&mut self) -> Result<(), Refused> {
        let Some(deferred) = self.deferred else { return Ok(()) };
        if deferred.refusal == HttpRefusal::Unauthorized {
            self.entries.iter_mut().for_each(|entry| entry.step.keep(&mut Permits::default()));
        }
        Err(deferred)
    }

    pub(super) fn give_back(&mut self) {
        for entry in self.entries.iter_mut().rev() {
            entry.in_use = None;
            entry.step.give_back();
        }
    }

    /// Spends the tokens of a request that has passed, and moves its permits into `permits`.
    #[inline]
    pub(super) fn keep(&mut self, settings: &Settings, request: &Parts, permits: &mut Permits) {
        for entry in &mut self.entries {
            entry.step.keep(permits);
            let limit = &settings.limits[entry.limit];
            limit.alias.count(Outcome::Admitted);
            permits.count(entry.rank, entry.in_use.take().or_else(|| limit.in_use()));
        }
        if let Some(terms) = self.terms {
            settings.run_dry(request, terms, Fate::Admitted(permits));
        }
        settings.count_admission();
    }

    /// Those of the shared bulkheads, each with the index of its limit.
    pub(super) fn comebacks(&self) -> impl Iterator<Item = (usize, Comeback)> {
        self.entries.iter().filter_map(|entry| Some((entry.limit, entry.step.comeback()?)))
    }

    /// A hash for each limit that the request meets, and its key there.
    pub(super) fn key_hashes(&self, settings: &Settings) -> impl Iterator<Item = u64> {
        self.entries.iter().map(|entry| entry.key_hash(settings))
    }

    /// The quota for the headers: the one with room for the fewest such requests.
    #[inline]
    pub(super) fn quota(&self, settings: &Settings) -> Option<QuotaReport> {
        if !settings.reports_quota {
            return None;
        }
        self.entries.iter().filter_map(|entry| entry.quota(settings)).min_by_key(QuotaReport::room)
    }

    /// Gives back, and makes the response.
    #[cold]
    pub(super) fn refuse(
        mut self,
        settings: &Settings,
        request: &Parts,
        refused: Refused,
    ) -> Response<Vec<u8>> {
        self.tally.go_on();
        self.give_back();
        if refused.refusal == HttpRefusal::Unauthorized && self.deferred == Some(refused) {
            // The rates of its other keys have admitted it, and it has spent their tokens.
            for entry in &self.entries {
                settings.limits[entry.limit].alias.count(Outcome::Admitted);
            }
        }
        if let Some(terms) = self.terms.filter(|_| refused.refusal == HttpRefusal::Unauthorized) {
            settings.run_dry(request, terms, Fate::Unauthorized);
        }
        let culprit = self.entries.iter().find(|entry| Some(entry.limit) == refused.limit);
        let (Some(due), Some(culprit)) = (refused.refusal.retry_after(), culprit) else {
            // The burst that a request exceeds could tell a good key from a bad one.
            let quota = self.quota(settings).filter(|_| refused.refusal != HttpRefusal::TooCostly);
            return settings.answer(request, refused, quota.as_ref(), None);
        };
        let pushback = grpc::is_grpc(request).then(|| {
            // If the bucket's rate is unknown, `due` is the best guess.
            let spacing = culprit.quota(settings).map_or(due, |quota| quota.spacing());
            settings.pushback(culprit.key_hash(settings), due, spacing)
        });
        let quota = settings.reports_quota.then(|| culprit.quota(settings)).flatten();
        settings.answer(request, refused, quota.as_ref(), pushback)
    }
}
