//! Drives a real primitive, and records the order in which it wakes its waits.

use std::cell::Cell;
use std::fmt::Debug;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use super::{Act, show};
use crate::harness::{BoxedWait, Driven, Machine, boxed};

/// A future that is ready while its flag is raised. It wakes nobody, so only a poll finds that out.
#[derive(Clone, Default)]
pub struct Flag(pub Rc<Cell<bool>>);

impl Future for Flag {
    type Output = ();

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<()> {
        if self.0.get() { Poll::Ready(()) } else { Poll::Pending }
    }
}

/// A wait that is described by its output, or as having given up.
pub fn described<T: Debug + 'static, E: 'static>(
    wait: impl Future<Output = Result<T, E>> + 'static,
) -> BoxedWait {
    boxed(wait, |result| result.as_ref().map_or_else(|_| "gave up".into(), show))
}

/// The numbers of the waits that have been woken, counted from the first that was made.
type Log = Arc<Mutex<Vec<usize>>>;

struct Logger {
    number: usize,
    log: Log,
    task: Waker,
}

impl Wake for Logger {
    fn wake(self: Arc<Self>) {
        self.log.lock().unwrap().push(self.number);
        self.task.wake_by_ref();
    }
}

/// The wait sees a new waker only when its task has one.
fn logged(mut wait: BoxedWait, number: usize, log: Log) -> BoxedWait {
    let mut logger: Option<Arc<Logger>> = None;
    Box::pin(poll_fn(move |cx| {
        logger.take_if(|logger| !logger.task.will_wake(cx.waker()));
        let fresh = || Arc::new(Logger { number, log: log.clone(), task: cx.waker().clone() });
        let waker = Waker::from(logger.get_or_insert_with(fresh).clone());
        let before = log.lock().unwrap().len();
        let poll = wait.as_mut().poll(&mut Context::from_waker(&waker));
        // A wait that wakes itself has no place in the order.
        let mut log = log.lock().unwrap();
        let during = log.split_off(before);
        log.extend(during.into_iter().filter(|&woken| woken != number));
        poll
    }))
}

/// `start` gets the signal on which to give up. Each action also reports all wakes so far.
pub fn driven<P, W, A>(
    primitive: P,
    start: impl Fn(Arc<P>, W, Flag) -> BoxedWait,
    mut act: impl FnMut(&Arc<P>, A) -> String,
) -> impl Machine<W, Act<A>> {
    let (primitive, signal, log) = (Arc::new(primitive), Flag::default(), Log::default());
    let (shared, mut made) = ((primitive.clone(), signal.clone(), log.clone()), 0);
    let start = move |wait| {
        let (primitive, signal, log) = shared.clone();
        made += 1;
        logged(start(primitive, wait, signal), made, log)
    };
    Driven::new(start, move |action| {
        let result = match action {
            Act::Own(action) => act(&primitive, action),
            Act::Signal(raised) => show(signal.0.replace(raised)),
        };
        show((result, &*log.lock().unwrap()))
    })
}
