"""The methods of Saz and Gezici, as they state them."""
