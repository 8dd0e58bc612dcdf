"""The score of added terms, given those that the null model keeps."""
