"""A whole specimen: a cell round each singular point, and curved triangles of high order between them."""
