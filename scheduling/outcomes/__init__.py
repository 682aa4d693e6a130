"""What a schedule comes to in every scenario: dispatch, prices and flows, their distributions, and the accounts."""
