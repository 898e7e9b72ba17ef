"""Thin nodes, message conversion and markers. The only importer of rclpy."""
