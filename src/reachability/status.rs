//! What is known about the network at one moment.

/// The state of the network at one moment.
///
/// # Examples
///
/// ```
/// use workhive::reachability::{Status, Transport};
///
/// let hotspot = Status::reachable(Transport::Wifi).metered(true);
/// assert!(hotspot.is_reachable());
/// assert_eq!(hotspot.transport(), Some(Transport::Wifi));
/// assert_eq!(hotspot.is_metered(), Some(true));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Status {
    transport: Option<Transport>,
    metered: Option<bool>,
}

impl Status {
    /// Creates a status with no way out to the network.
    pub const fn unreachable() -> Self {
        Self { transport: None, metered: None }
    }

    /// Creates a status that is reachable over `transport`, at an unknown cost.
    pub const fn reachable(transport: Transport) -> Self {
        Self { transport: Some(transport), metered: None }
    }

    /// Sets whether traffic is paid for by volume.
    ///
    /// An unreachable status carries no traffic, and is returned unchanged.
    #[must_use = "this returns a new status and leaves the original as it was"]
    pub const fn metered(self, metered: bool) -> Self {
        if self.is_reachable() { Self { metered: Some(metered), ..self } } else { self }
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

    /// Returns whether traffic is paid for by volume, or `None` if that is unknown or the network
    /// is unreachable.
    ///
    /// The system's status infers this from the [`Transport`], as each variant describes.
    pub const fn is_metered(&self) -> Option<bool> {
        self.metered
    }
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
