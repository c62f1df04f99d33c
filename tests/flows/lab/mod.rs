//! A gateway between scripted neighbours.
