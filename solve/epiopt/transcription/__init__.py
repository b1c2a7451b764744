"""One mesh in, one iterate out, with its error estimates. Which mesh comes next is for the search to say."""
