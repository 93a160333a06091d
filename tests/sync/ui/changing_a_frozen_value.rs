use workhive::sync::Freeze;

fn main() {
    let hosts = vec!["a"].to_immutable();
    hosts.push("b");
}
