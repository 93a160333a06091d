use workhive::Worker;

fn main() {
    let (worker, step) = (Worker::spawn(0_u32), 1);
    worker.pipe_async(async {}, async move |sum, ()| *sum += step);
}
