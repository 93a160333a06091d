//! Finding a float that is not finite. JSON writes `null` for one, which an `Option` would load as
//! `None` without any error.

use std::fmt;

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};

const FOUND: &str = "it has a float that is infinite or not a number";

/// MessagePack keeps such floats, so the value is written as that and read back.
pub(crate) fn check_finite(value: &impl Serialize) -> Result<(), &'static str> {
    match rmp_serde::to_vec(value).map(|bytes| rmp_serde::from_slice::<Finite>(&bytes)) {
        Ok(Err(error)) if error.to_string().contains(FOUND) => Err(FOUND),
        _ => Ok(()),
    }
}

/// Any value in which all floats are finite.
struct Finite;

impl<'de> Deserialize<'de> for Finite {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty)?))*) => {
        $(fn $method<E>(self $(, _: $type)?) -> Result<Self, E> {
            Ok(self)
        })*
    };
}

impl<'de> Visitor<'de> for Finite {
    type Value = Self;

    accept!(visit_unit() visit_bool(bool) visit_i64(i64) visit_u64(u64) visit_str(&str) visit_bytes(&[u8]));

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_f64<E: Error>(self, float: f64) -> Result<Self, E> {
        if float.is_finite() { Ok(self) } else { Err(E::custom(FOUND)) }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        while entries.next_entry::<Self, Self>()?.is_some() {}
        Ok(self)
    }
}
