"""Tables as people save them, in and out.

reading -> (delimited | workbook) -> layout    a file's cells, as they stand
headers, header_units                          which key each column gives
number_marks, cells                            the values, spelt as problems take them
items                                          all of the above, ready to solve
writing, workbook_writing                      the results
"""
