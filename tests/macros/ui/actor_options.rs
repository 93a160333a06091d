use workhive::Actor;

#[derive(Actor)]
#[actor(capacity = 0)]
struct NoRoom;

#[derive(Actor)]
#[actor(mailbox = 8, handle = StillRenamed)]
struct Unknown;

#[derive(Actor)]
#[actor(name = "one")]
#[actor(name = "two")]
struct Repeated;

#[derive(Actor)]
#[actor(name = counter)]
struct Unquoted;

#[derive(Actor)]
#[actor(capacity)]
struct NoValue;

#[derive(Actor)]
#[actor(thread = true)]
struct FlagWithValue;

#[derive(Actor)]
#[actor(capacity = 8 thread)]
struct NoComma;

#[derive(Actor)]
#[actor = "counter"]
struct NoList;

#[derive(Actor)]
#[actor(handle = Same)]
struct Same;

#[derive(Actor)]
#[actor(handle = other::Name)]
struct Elsewhere;

#[derive(Actor)]
struct OnField {
    #[actor(name = "total")]
    total: u8,
}

fn main() {
    let _: NoRoomHandle = NoRoom.spawn();
    let _: StillRenamed = Unknown.spawn();
}
