"""Seeded whole missions: `generator` draws one, `simulator` flies it, and `judge` checks it."""
