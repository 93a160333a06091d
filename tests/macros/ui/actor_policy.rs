use workhive::Actor;

#[derive(Actor)]
#[actor(on_panic = Restart)]
struct PolicyAsHook;

#[derive(Actor)]
#[actor(on_panic = workhive::OnPanic::Resume)]
struct PolicyPathAsHook;

#[derive(Actor)]
#[actor(panic = Self::recover)]
struct HookAsPolicy;

#[derive(Actor)]
#[actor(panic = "restart")]
struct Quoted;

fn main() {}
