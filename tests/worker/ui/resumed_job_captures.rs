use workhive::Worker;

fn main() {
    let (worker, step) = (Worker::spawn(0_u32), 1);
    worker.call((), |_, ()| ()).resume_on(&worker, move |sum, ()| *sum += step).start();
}
