"""What a fit offers: inference, comparison, prediction, diagnostics and storage."""
