"""A real OpenTelemetry Collector, scraping a real node exporter, into `serve`."""
