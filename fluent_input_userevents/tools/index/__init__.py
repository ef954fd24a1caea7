"""A client that reads event ids from OpenSearch and Elasticsearch."""
