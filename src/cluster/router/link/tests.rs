//! Two links over a network that loses, repeats, delays and reorders.

use fastrand::Rng;

use super::*;

/// The second side's clock is this far ahead of the first's.
const AHEAD: Micros = 77_000_000;

fn pair() -> [Link; 2] {
    [Link::new(MemberId(0), MemberId(1)), Link::new(MemberId(1), MemberId(0))]
}

#[test]
fn each_byte_arrives_once_and_in_order_and_no_deadline_is_put_off() {
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let (mut links, mut written) = (pair(), [Vec::new(), Vec::new()]);
        let (loss, mut under_way) = (rng.f64() / 2.0, Vec::<(Micros, usize, Segment)>::new());
        let mut time = 0;
        while time < 300_000 || links.iter().any(|link| link.wake_at().is_some()) {
            time += 10_000;
            assert!(time < 1_000_000_000, "seed {seed} never ends");
            let now = [time, time + AHEAD];
            for (_, to, segment) in under_way.extract_if(.., |(due, ..)| *due <= time) {
                links[to].receive(&segment, now[to]);
            }
            for side in 0..2 {
                if time < 300_000 && rng.bool() {
                    let bytes = Vec::from_iter((0..rng.usize(..300)).map(|_| rng.u8(..)));
                    links[side].stream().extend(&bytes);
                    written[side].extend(bytes);
                }
                while let Some(segment) = links[side].next_segment(now[side], 200) {
                    for _ in 0..2 {
                        if rng.f64() > loss + 0.3 {
                            under_way.push((time + rng.u64(..50_000), 1 - side, segment.clone()));
                        }
                    }
                }
            }
            let deadline = links[0].peer_time(time + 1_000_000, time);
            assert!(deadline.is_none_or(|it| it <= now[1] + 1_000_000 && it > now[1] + 900_000));
        }
        assert!(links.iter().all(Link::is_flushed), "seed {seed}");
        assert_eq!([&links[1].incoming, &links[0].incoming], [&written[0], &written[1]]);
    }
}

#[test]
fn a_silent_side_is_sent_one_window_and_then_one_segment_at_a_time() {
    let [mut link, _] = pair();
    link.stream().resize(3 * WINDOW as usize, 0);
    let mut sent_at = |now| {
        std::iter::from_fn(|| link.next_segment(now, 1 << 16))
            .map(|it| it.bytes.len())
            .sum::<usize>()
    };
    assert_eq!([sent_at(0), sent_at(1), sent_at(FIRST_RESEND)], [WINDOW as usize, 0, 1 << 16]);
}
