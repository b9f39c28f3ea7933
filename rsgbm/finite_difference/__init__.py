"""American and barrier options, priced on a grid."""
