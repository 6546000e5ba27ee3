"""The one reader of tables: text, Excel, Stata and Parquet files, and result folders."""
