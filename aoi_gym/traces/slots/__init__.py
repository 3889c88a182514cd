"""From rows to slots: values, counters, time stamps, warnings and suggested flags."""
