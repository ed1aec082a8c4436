"""What a network's warm-up fits. A family names one of these modules, which has `NEEDS` and `labels`.

`labels` is given examples whose labels are still the model-based positions.
"""
