//! Starting the daemon and its neighbours.
