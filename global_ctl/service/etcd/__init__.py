"""Electing one of several controllers, and keeping the store, in etcd."""
