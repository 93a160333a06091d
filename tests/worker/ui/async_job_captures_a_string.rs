use workhive::Worker;

fn main() {
    let suffix = String::from("!");
    Worker::spawn(String::new()).execute_async((), async move |text, ()| text.push_str(&suffix));
}
