use std::future::ready;

use workhive::{Job, Worker};

fn main() {
    let (worker, step) = (Worker::spawn(0_u32), 1);
    let job = Job::new_async((), move |sum: &mut u32, ()| ready(*sum + step));
    worker.submit(job).start();
}
