"""The measurement chain: the one route from stored records to a flux and a beam."""
