use workhive::Worker;

fn main() {
    let (worker, step) = (Worker::spawn(0_u32), 1);
    let call = worker.call_async((), async |_, ()| ());
    call.resume_on_async(&worker, async move |sum, ()| *sum += step).start();
}
