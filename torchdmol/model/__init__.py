"""What a problem is: domain, material, load and measured field."""
