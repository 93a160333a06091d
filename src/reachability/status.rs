//! What is known about the network at one moment.

/// The state of the network at one moment.
///
/// # Examples
///
/// ```
/// use workhive::reachability::{Cost, Status, Transport};
///
/// let hotspot = Status::reachable(Transport::Wifi).with_cost(Cost::Metered);
/// assert!(hotspot.is_reachable());
/// assert_eq!(hotspot.transport(), Some(Transport::Wifi));
/// assert_eq!(hotspot.cost(), Cost::Metered);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Status {
    transport: Option<Transport>,
    cost: Cost,
}

impl Status {
    /// Creates a status with no way out to the network.
    pub const fn unreachable() -> Self {
        Self { transport: None, cost: Cost::Unknown }
    }

    /// Creates a status that is reachable over `transport`, at an unknown cost.
    pub const fn reachable(transport: Transport) -> Self {
        Self { transport: Some(transport), cost: Cost::Unknown }
    }

    /// Sets whether traffic is paid for by volume.
    ///
    /// An unreachable status carries no traffic, and is returned unchanged.
    #[must_use = "this returns a new status and leaves the original as it was"]
    pub const fn with_cost(self, cost: Cost) -> Self {
        if self.is_reachable() { Self { cost, ..self } } else { self }
    }

    /// Returns `true` if a default route leads over a link that is up and has an address.
    ///
    /// Nothing beyond that link is checked: a host may still be down, or behind a captive portal.
    pub const fn is_reachable(&self) -> bool {
        self.transport.is_some()
    }

    /// Returns the kind of link that traffic leaves by, or `None` if the network is unreachable.
    pub const fn transport(&self) -> Option<Transport> {
        self.transport
    }

    /// Returns whether traffic is paid for by volume. That is unknown while the network is
    /// unreachable.
    ///
    /// The system's status infers this from the [`Transport`], as each variant describes.
    pub const fn cost(&self) -> Cost {
        self.cost
    }
}

/// Whether traffic is paid for by volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cost {
    /// Nothing tells whether it is.
    Unknown,
    /// It is not.
    Unmetered,
    /// It is.
    Metered,
}

/// The kind of link that traffic leaves by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Transport {
    /// A cable, or the virtual Ethernet of a container or virtual machine. Taken to be unmetered.
    Ethernet,
    /// A wireless LAN. It may be a phone's hotspot, so its cost is unknown.
    Wifi,
    /// A mobile network. Taken to be metered.
    Cellular,
    /// A VPN or another tunnel. It costs what the link beneath it costs.
    Tunnel,
    /// Any other link, or one that cannot be identified. Its cost is unknown.
    Other,
}
