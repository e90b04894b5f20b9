"""The stage that finds a target's floor, and what it learns of the slabs between floors."""
