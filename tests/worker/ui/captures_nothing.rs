use workhive::Job;

const STEP: u32 = 1;

fn main() {
    let sync = Job::new(1, |sum: &mut u32, n: u32| *sum += n * STEP);
    let later = Job::new_async(2, async |sum: &mut u32, n: u32| *sum += n * STEP);
    drop((sync, later));
}
