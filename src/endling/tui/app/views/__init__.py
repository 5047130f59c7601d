"""The tabs of the plot pane. Each draws what the sitting knows, and computes nothing."""
