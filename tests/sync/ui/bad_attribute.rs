use workhive::sync::Freeze;

#[derive(Freeze)]
struct Unknown(#[freeze(skip)] u8);

#[derive(Freeze)]
#[freeze(trusted)]
struct OnType(u8);

#[derive(Freeze)]
enum OnVariant {
    #[freeze(trusted)]
    One(u8),
}

fn main() {}
