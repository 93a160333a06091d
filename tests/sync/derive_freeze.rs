//! The shapes of type that the derive accepts. Those it refuses are in `ui/`.

use std::cell::Cell;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher, RandomState};
use std::marker::PhantomData;

use workhive::sync::Freeze;

/// Stands for an immutable type from a crate that does not know `Freeze`.
#[derive(Debug, PartialEq)]
struct Foreign(u8);

#[test]
fn structs_of_every_shape_freeze() {
    #[derive(Freeze, Debug, PartialEq)]
    struct Unit;
    #[derive(Freeze)]
    struct Tuple(u8, Unit);
    #[derive(Freeze)]
    struct Named {
        r#type: Tuple,
    }

    let frozen = Named { r#type: Tuple(1, Unit) }.to_immutable();
    assert_eq!((frozen.r#type.0, &frozen.r#type.1), (1, &Unit));
}

#[test]
fn enums_of_every_shape_freeze() {
    #[derive(Freeze, Debug, PartialEq)]
    enum Never {}
    #[derive(Freeze, Debug, PartialEq)]
    enum Shape {
        Point,
        Circle(f32),
        Square { side: f32, hole: Option<Never> },
    }

    let shapes = || [Shape::Point, Shape::Circle(1.0), Shape::Square { side: 2.0, hole: None }];
    assert_eq!(*shapes().to_immutable(), shapes());
}

#[test]
fn lifetimes_consts_defaults_and_where_clauses_carry_over() {
    #[derive(Freeze)]
    struct Window<'a, T: ?Sized, U = u8, const N: usize = 2>
    where
        U: Copy,
    {
        title: &'a T,
        cells: [U; N],
    }

    let title = String::from("main");
    let frozen = Window { title: title.as_str(), cells: [1, 2] }.to_immutable();
    assert_eq!((frozen.title, frozen.cells), ("main", [1, 2]));
}

#[test]
fn recursive_types_freeze() {
    #[derive(Freeze)]
    struct List<T>(T, Option<Box<Self>>);
    #[derive(Freeze)]
    struct Tree<T>(T, Forest<T>);
    #[derive(Freeze)]
    struct Forest<T>(Vec<Tree<T>>);

    let list = List(1, Some(Box::new(List(2, None)))).to_immutable();
    let tree = Tree(1, Forest(vec![Tree(2, Forest(vec![]))])).to_immutable();
    assert_eq!((list.0, list.1.as_ref().unwrap().0), (1, 2));
    assert_eq!((tree.0, tree.1.0[0].0), (1, 2));
}

#[test]
fn an_associated_type_is_bounded_in_place_of_its_parameter() {
    #[derive(Freeze)]
    struct Batch<I: Iterator> {
        first: I::Item,
        rest: Vec<<I as Iterator>::Item>,
        parts: Vec<Batch<I>>,
    }

    let batch = Batch::<std::vec::IntoIter<u8>> { first: 1, rest: vec![2], parts: vec![] };
    let frozen = batch.to_immutable();
    assert_eq!((frozen.first, frozen.rest[0], frozen.parts.len()), (1, 2, 0));
}

#[test]
fn a_parameter_that_is_never_stored_need_not_freeze() {
    #[derive(Freeze)]
    struct Reader<T>(fn(T) -> u8, PhantomData<T>);

    let frozen = Reader::<Cell<u8>>(Cell::into_inner, PhantomData).to_immutable();
    assert_eq!(frozen.0(Cell::new(7)), 7);
}

#[test]
fn a_trusted_field_is_neither_checked_nor_bounded() {
    #[derive(Freeze)]
    struct Upstream<T> {
        #[freeze(trusted)]
        address: Foreign,
        #[freeze(trusted)]
        extras: Vec<T>,
    }

    let frozen = Upstream { address: Foreign(1), extras: vec![Foreign(2)] }.to_immutable();
    assert_eq!((&frozen.address, &frozen.extras[0]), (&Foreign(1), &Foreign(2)));
}

#[test]
fn a_trait_object_freezes_if_its_trait_asks_for_it() {
    trait Rule: Freeze {
        fn allows(&self, n: u8) -> bool;
    }
    #[derive(Freeze)]
    struct Below(u8);
    impl Rule for Below {
        fn allows(&self, n: u8) -> bool {
            n < self.0
        }
    }
    #[derive(Freeze)]
    struct Policy(Box<dyn Rule>);

    assert!(Policy(Box::new(Below(5))).to_immutable().0.allows(4));
}

#[test]
fn types_that_come_from_macros_freeze() {
    macro_rules! pair {
        ($ty:ty) => {
            ($ty, $ty)
        };
    }
    macro_rules! wrapper {
        ($name:ident<$param:ident>, $ty:ty) => {
            #[derive(Freeze)]
            struct $name<$param>($ty, pair!($param));
        };
    }
    wrapper!(Wrapper<T>, Vec<T>);

    let frozen = Wrapper(vec![1], (2, 3)).to_immutable();
    assert_eq!((frozen.0[0], frozen.1), (1, (2, 3)));
}

#[test]
fn a_type_that_is_generic_over_its_hasher_freezes_with_the_standard_ones() {
    #[derive(Freeze, Default)]
    struct Table<S>(HashMap<u8, u8, S>);

    assert!(Table::<RandomState>::default().to_immutable().0.is_empty());
    assert!(Table::<BuildHasherDefault<DefaultHasher>>::default().to_immutable().0.is_empty());
}
