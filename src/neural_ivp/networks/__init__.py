"""The networks that map time to position, with their time derivatives in closed form."""
