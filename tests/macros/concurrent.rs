//! `#[job(concurrent = ..)]`, `#[job(local)]` and `local_hooks`.

use std::cell::RefCell;
use std::fmt::Display;
use std::rc::Rc;
use std::time::Duration;

use futures::stream;
use tokio::sync::oneshot;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep};
use workhive::{Access, Actor, Reply, Terminate, promise};

const SECOND: Duration = Duration::from_secs(1);

#[derive(Actor, Default)]
struct Notes(Vec<String>);

#[workhive::jobs]
impl Notes {
    const AT_ONCE: usize = 2;

    /// Notes `text` after a second.
    #[job(concurrent = Self::AT_ONCE)]
    pub async fn note(this: Access<Self>, text: impl Display) -> usize {
        Self::push_later(this, text.to_string()).await
    }

    #[job(concurrent = 1)]
    pub(crate) async fn join(
        this: workhive::Access<Notes>,
        left: char,
        right: char,
    ) -> Reply<usize> {
        sleep(SECOND).await;
        Reply::ready(Self::push(this, String::from_iter([left, right])))
    }

    #[job(concurrent = 1)]
    pub async fn ask_itself(this: Access<Self>) -> Vec<String> {
        this.with(|notes| notes.myself()).all().await.unwrap()
    }

    #[job(concurrent = 1)]
    async fn leave(this: Access<Self>) {
        yield_now().await;
        this.with(|notes| notes.quit());
    }

    pub fn all(&self) -> Vec<String> {
        self.0.clone()
    }

    /// A helper of concurrent jobs, and no job itself.
    async fn push_later(this: Access<Self>, text: String) -> usize {
        sleep(SECOND).await;
        Self::push(this, text)
    }

    fn push(this: Access<Self>, text: String) -> usize {
        this.with(|notes| {
            notes.0.push(text);
            notes.0.len()
        })
    }
}

#[tokio::test(start_paused = true)]
async fn a_generic_method_has_one_limit_and_another_method_its_own() {
    let (notes, start) = (Notes::default().spawn(), Instant::now());
    let replies = (notes.note(1).start(), notes.note("two").start(), notes.note('3').start());
    assert_eq!(notes.join('a', 'b').await.unwrap(), 3);
    assert_eq!(start.elapsed(), SECOND);
    assert_eq!(tokio::try_join!(replies.0, replies.1, replies.2).unwrap(), (1, 2, 4));
    assert_eq!(start.elapsed(), 2 * SECOND);
    assert_eq!(notes.ask_itself().await.unwrap(), ["1", "two", "ab", "3"]);
}

#[tokio::test(start_paused = true)]
async fn a_concurrent_job_that_quits_gives_its_result_and_aborts_the_others() {
    let notes = Notes::default().spawn();
    let other = notes.note(1).start();
    notes.leave().await.unwrap();
    assert_eq!(other.await.unwrap_err().kind(), workhive::ErrorKind::Aborted);
    assert!(matches!(notes.stopped().await, workhive::Exit::Quit));
}

#[tokio::test(start_paused = true)]
async fn a_feed_runs_a_concurrent_job_on_each_item_and_then_its_end() {
    let (notes, start, (promise, count)) = (Notes::default().spawn(), Instant::now(), promise());
    let end = notes.call(promise, |notes, promise| promise.set(notes.0.len()));
    notes.feed(stream::iter(0..100)).keep_alive().on_end(end).attach_with(NotesHandle::note);
    let stopped = notes.stopped();
    drop(notes);
    assert_eq!((count.await.unwrap(), start.elapsed()), (100, 50 * SECOND));
    stopped.await;
}

#[tokio::test(start_paused = true)]
async fn such_a_feed_does_not_keep_its_actor_alive_unless_told_to() {
    let notes = Notes::default().spawn();
    notes.feed(stream::repeat(1)).attach_with(NotesHandle::note);
    sleep(SECOND).await;
    let stopped = notes.stopped();
    drop(notes);
    assert!(matches!(stopped.await, workhive::Exit::Drained));
}

#[derive(Actor)]
struct Slot<T>(Option<T>);

#[workhive::jobs]
impl<T: Send> Slot<T> {
    #[job(concurrent = 4)]
    pub async fn swap(this: Access<Self>, value: T) -> Option<T> {
        yield_now().await;
        this.with(|slot| slot.0.replace(value))
    }
}

#[tokio::test]
async fn a_generic_actor_can_have_one() {
    let slot = Slot(Some(1)).spawn();
    assert_eq!(slot.swap(2).await.unwrap(), Some(1));
}

#[derive(Actor)]
#[actor(thread, local_hooks, on_start = Self::open, on_stop = Self::close)]
struct Script {
    lines: Rc<RefCell<Vec<&'static str>>>,
    last_words: Option<oneshot::Sender<Vec<&'static str>>>,
}

#[workhive::jobs]
impl Script {
    async fn open(&mut self) {
        self.run("open").await;
    }

    async fn close(&mut self) {
        self.run("close").await;
        self.last_words.take().unwrap().send(self.lines.take()).unwrap();
    }

    #[job(local)]
    pub async fn run(&self, line: &'static str) {
        yield_now().await;
        self.lines.borrow_mut().push(line);
    }

    #[job(concurrent = 2, local)]
    pub async fn run_after(this: Access<Self>, signal: oneshot::Receiver<&'static str>) {
        let lines = this.with(|script| script.lines.clone());
        let line = signal.await.unwrap();
        lines.borrow_mut().push(line);
    }

    /// Its future is `Send`, since it holds nothing of the state.
    #[job(concurrent = 2)]
    pub async fn count(this: Access<Self>) -> usize {
        yield_now().await;
        this.with(|script| script.lines.borrow().len())
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_state_that_is_not_send_has_async_jobs_and_hooks() {
    let ((last_words, heard), (signal, signalled)) = (oneshot::channel(), oneshot::channel());
    let mut last_words = Some(last_words);
    let script =
        Script::spawn_with(move || Script { lines: Rc::default(), last_words: last_words.take() });
    script.run_after(signalled).try_tell().unwrap();
    script.run("first").await.unwrap();
    assert_eq!(script.count().await.unwrap(), 2);
    signal.send("second").unwrap();
    script.terminate(Terminate::Drain).await;
    assert_eq!(heard.await.unwrap(), ["open", "first", "second", "close"]);
}
