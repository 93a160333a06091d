//! The stored bytes of version 1, which every later version must read and write.

use serde_json::json;

use super::*;
use crate::error::ErrorKind;

/// A packet on each line, in hexadecimal.
const STORED: &str = include_str!("../../../../tests/fixtures/wire-1.hex");

fn packets() -> Vec<Packet> {
    let entity = Arc::new(EntityId { kind: "account".into(), key: "al ice.*".into() });
    let call = Call {
        id: 7,
        epoch: 3,
        deadline: 30_000_000,
        entity: entity.clone(),
        method: "withdraw".into(),
        input: vec![5].into(),
        steps: vec![Step { entity: entity.clone(), method: "deposit".into() }],
        tell: true,
        from_job: true,
        waits: vec![Wait { entity: entity.clone(), token: 11 }],
        trace: Some("trace".into()),
        once: Some(Once { sender: Address(9), settled_below: 6, is_repeat: true }),
        idempotency_key: Some("order 5".into()),
        span: None,
    };
    let failure = Failure::new(ErrorKind::Timeout, &entity, "late").may_have_run_if(true);
    let frames = [
        Frame::Call(call),
        Frame::Output { id: 1, output: vec![0xc0].into() },
        Frame::Failed { id: 2, failure },
        Frame::Moved { id: 3 },
        Frame::Ran { id: 4 },
        Frame::Goodbye,
    ];
    let mut stream = Vec::new();
    frames.iter().for_each(|frame| frame.encode(&mut stream));
    let (from, to, bytes) = (MemberId(1), MemberId(2), stream.into());
    let segment = Segment { from, to, clock: 1_000, ack: 20, offset: 40, bytes, ping: true };
    let address = Address(9);
    vec![
        Packet::Segment(segment),
        Packet::Changed(address),
        Packet::Probe(address),
        Packet::ProbeAnswer(address),
        Packet::Stored(address),
    ]
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn stored() -> impl Iterator<Item = Vec<u8>> {
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    STORED.lines().map(move |line| line.as_bytes().chunks(2).map(byte).collect())
}

#[test]
fn it_writes_the_stored_bytes() {
    let written = Vec::from_iter(packets().iter().map(|packet| hex(&packet.encode())));
    assert_eq!(written, Vec::from_iter(STORED.lines()));
}

#[test]
fn it_reads_the_stored_bytes_whole() {
    let packets = Vec::from_iter(stored().map(|bytes| Packet::decode(&bytes).unwrap()));
    assert!(packets.iter().map(|packet| packet.encode().to_vec()).eq(stored()));
    let Packet::Segment(segment) = &packets[0] else { panic!("{packets:?}") };
    let (mut stream, mut again) = (&segment.bytes[..], Vec::new());
    while let Some(frame) = Frame::decode(&mut stream) {
        frame.unwrap().encode(&mut again);
    }
    assert_eq!(again, segment.bytes);
}

#[test]
fn a_frame_or_field_of_a_later_version_is_skipped() {
    let mut stream = Vec::new();
    for frame in [json!({"new": {"id": 1}}), json!({"ran": {"id": 2, "new": [1, 2]}})] {
        let bytes = rmp_serde::to_vec_named(&frame).unwrap();
        stream.extend((bytes.len() as u32).to_be_bytes().into_iter().chain(bytes));
    }
    let stream = &mut &stream[..];
    assert!(matches!(Frame::decode(stream), Some(None)));
    assert!(matches!(Frame::decode(stream), Some(Some(Frame::Ran { id: 2 }))));
}

#[test]
fn a_packet_that_is_cut_short_or_of_another_version_is_refused() {
    let mut whole = stored().next().unwrap();
    assert!((0..whole.len()).all(|length| Packet::decode(&whole[..length]).is_none()));
    whole[2] = 2;
    assert!(Packet::decode(&whole).is_none());
}

#[test]
fn the_overhead_of_a_packet_is_within_its_bound() {
    let (member, most, bytes) = (MemberId(i64::MAX), u64::MAX, vec![0; 70_000].into());
    let segment = Segment {
        from: member,
        to: member,
        clock: most,
        ack: most,
        offset: most,
        bytes,
        ping: true,
    };
    assert!(Packet::Segment(segment).encode().len() <= 70_000 + PACKET_OVERHEAD);
}
