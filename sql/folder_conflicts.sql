-- A row is a value that a file's own column holds, beside the value in its folder's name.
SELECT
    in_file,
    in_folder,
    count(*) AS row_count,
    min(position) AS position
FROM subject
WHERE in_file IS DISTINCT FROM in_folder
GROUP BY ALL
