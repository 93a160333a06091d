use workhive::Worker;

fn main() {
    let step = 1;
    Worker::spawn(0_u32).execute_async((), async move |sum, ()| *sum += step);
}
