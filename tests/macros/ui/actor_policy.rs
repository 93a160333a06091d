use workhive::Actor;

#[derive(Actor)]
#[actor(after_panic = Restart)]
struct PolicyAsHook;

#[derive(Actor)]
#[actor(after_panic = workhive::OnPanic::Resume)]
struct PolicyPathAsHook;

#[derive(Actor)]
#[actor(on_panic = Self::recover)]
struct HookAsPolicy;

#[derive(Actor)]
#[actor(on_panic = "restart")]
struct Quoted;

fn main() {}
