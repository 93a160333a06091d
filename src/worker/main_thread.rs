//! The main worker, which shares a thread with the program's main future.

use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;

use super::core::{Core, HiveInner};
use super::event_loop::WorkerTask;
use super::exit::Terminate;
use super::handle::Worker;

/// The main worker of the process's first thread, for callers that are outside its runtime.
static ON_FIRST_THREAD: Mutex<Weak<Core>> = Mutex::new(Weak::new());

/// Runs `future` and, beside it on the same thread, the worker that [`Worker::main`] gives. When
/// `future` has ended, the main worker drains, and then this returns the output.
///
/// Await it in `main`, for jobs that must run on the process's first thread, as many graphics and
/// system libraries demand. It is not `Send`, so it cannot move to another.
///
/// # Panics
///
/// Outside a tokio runtime, or if this runtime's main worker is already being served.
///
/// # Cancel safety
///
/// Dropped early, it drops `future` and ends the main worker at once, whose jobs then fail.
///
/// # Examples
///
/// ```
/// use workhive::{dispatch, is_main_thread, serve_main};
///
/// #[tokio::main]
/// async fn main() {
///     serve_main(async {
///         let spawned = tokio::spawn(async { dispatch::on_main((), |()| is_main_thread()).await });
///         assert!(spawned.await.unwrap().unwrap());
///     })
///     .await;
/// }
/// ```
pub async fn serve_main<F: Future>(future: F) -> F::Output {
    // Not a `PhantomData`: only a local with a destructor is held across the awaits unused.
    let _stays_on_this_thread = Rc::new(());
    let hive = HiveInner::current().expect("`serve_main` must be awaited inside a tokio runtime");
    let (core, runner) = Worker::builder().main().register::<()>(hive, None, None);
    {
        let mut main = core.hive.main.lock();
        assert!(served(&main).is_none(), "this runtime's main worker is already being served");
        *main = Arc::downgrade(&core);
    }
    if is_main_thread() {
        *ON_FIRST_THREAD.lock() = Arc::downgrade(&core);
    }

    let stable = Arc::new(StableWaker(Mutex::new(Waker::noop().clone())));
    let waker = Waker::from(stable.clone());
    let mut task = Some(Box::pin(WorkerTask::new(Some(()), None, runner).run()));
    let mut poll_task = |cx: &mut Context<'_>| {
        stable.0.lock().clone_from(cx.waker());
        task.take_if(|task| task.as_mut().poll(&mut Context::from_waker(&waker)).is_ready());
        if task.is_none() { Poll::Ready(()) } else { Poll::Pending }
    };

    let mut future = pin!(future);
    let mut task_goes_first = false;
    let output = poll_fn(|cx| {
        // The worker and `future` share one task's budget, so they alternate in being polled first.
        task_goes_first = !task_goes_first;
        if task_goes_first {
            let _ = poll_task(cx);
        }
        let polled = future.as_mut().poll(cx);
        if !task_goes_first && polled.is_pending() {
            let _ = poll_task(cx);
        }
        polled
    })
    .await;
    core.terminate(Terminate::Drain);
    poll_fn(poll_task).await;
    output
}

impl Worker {
    /// The worker that [`serve_main`] is running for this runtime or, failing
    /// that, on the process's first thread.
    pub fn main() -> Option<Self> {
        let own = HiveInner::current().and_then(|hive| served(&hive.main.lock()));
        own.or_else(|| served(&ON_FIRST_THREAD.lock()))
    }
}

/// Whether this is the process's first thread, the one that runs `main`.
///
/// On Linux it asks the kernel. Elsewhere it goes by the name `main`, which Rust gives that thread.
pub fn is_main_thread() -> bool {
    thread_local! {
        static IS_FIRST: bool =
            has_the_process_id().unwrap_or_else(|| std::thread::current().name() == Some("main"));
    }
    IS_FIRST.with(|is_first| *is_first)
}

fn has_the_process_id() -> Option<bool> {
    // The link reads `<process id>/task/<thread id>`.
    let link = std::fs::read_link("/proc/thread-self").ok()?;
    Some(link.iter().next()? == link.file_name()?)
}

fn served(main: &Weak<Core>) -> Option<Worker> {
    main.upgrade().map(|core| Worker::of(&core)).filter(|main| !main.is_closed())
}

/// A waker that never changes, as a worker needs. It forwards to the latest waker of the task that
/// polls `serve_main`.
struct StableWaker(Mutex<Waker>);

impl Wake for StableWaker {
    fn wake(self: Arc<Self>) {
        let waker = self.0.lock().clone();
        waker.wake();
    }
}
