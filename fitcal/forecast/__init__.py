"""Measurements that are yet to be made: simulating their data, and foreseeing their uncertainty."""
