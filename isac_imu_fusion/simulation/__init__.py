"""Scenes, motion, visibility, and the IMU and radio models."""
